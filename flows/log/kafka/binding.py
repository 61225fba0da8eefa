"""The Kafka protocol binding of CloudEvents 1.0.

We write its structured mode, in which the value is the whole event. In binary mode the value is
only `data`, and each attribute is a header. Such a record is read as its structured twin.
"""

from pydantic_core import from_json, to_json

from flows.log.kafka.parts import Headers
from schemas.events import SET_ASIDE

STRUCTURED: Headers = [("content-type", b"application/cloudevents+json; charset=UTF-8")]
_ATTRIBUTE = "ce_"


def structured(value: bytes, headers: Headers) -> bytes:
    """A record's event in the JSON format, whichever mode it came in."""
    texts = [(name.lower(), text.decode(errors="replace")) for name, text in headers if text]
    attributes = [(n.removeprefix(_ATTRIBUTE), t) for n, t in texts if n.startswith(_ATTRIBUTE)]
    media_type = dict(texts).get("content-type", "")
    if not attributes or media_type.lower().startswith("application/cloudevents"):
        return value
    if media_type and "datacontenttype" not in dict(attributes):
        attributes.append(("datacontenttype", media_type))
    try:
        from_json(value)
    except ValueError as error:
        return SET_ASIDE + f"its data is not JSON: {error}".encode()
    # Joined as text, so that a repeated header or key is still there to be refused.
    members = b"".join(b"%s:%s," % (to_json(name), to_json(text)) for name, text in attributes)
    return b'{%s"data":%s}' % (members, value)
