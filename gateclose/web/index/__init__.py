"""The log, indexed on disk for the console and the API.

The index is only a cache. It resumes from its last checkpoint, so neither start-up nor memory grows
with history, and one that does not fit this log or this release is built again.
"""

from gateclose.web.index.follower import Index, Present

__all__ = ["Index", "Present"]
