"""Made-up files in GME's layouts."""

import io
import zipfile

SCHEMA = """<xs:schema id="NewDataSet" xmlns="" xmlns:xs="http://www.w3.org/2001/XMLSchema">
<xs:element name="OfferteOperatori" /></xs:schema>"""


def offer(reference, **changes):
    return {
        "PURPOSE_CD": "OFF",
        "TYPE_CD": "REG",
        "STATUS_CD": "ACC",
        "MARKET_CD": "MGP",
        "UNIT_REFERENCE_NO": "UP_MULINO_1",
        "INTERVAL_NO": 1,
        "BID_OFFER_DATE_DT": 20240612,
        "TRANSACTION_REFERENCE_NO": reference,
        "QUANTITY_NO": 120,
        "AWARDED_QUANTITY_NO": 60,
        "ENERGY_PRICE_NO": 41.5,
        "MERIT_ORDER_NO": 3,
        "PARTIAL_QTY_ACCEPTED_IN": "N",
        "ADJ_QUANTITY_NO": 100.125,
        "GRID_SUPPLY_POINT_NO": "PSR_1",
        "ZONE_CD": "NORD",
        "AWARDED_PRICE_NO": 41.5,
        "OPERATORE": "Società Inventata",
        "SUBMITTED_DT": 20240611093000000,
        "BILATERAL_IN": "false",
    } | changes


def bid(reference, **changes):
    terms = {"UNIT_REFERENCE_NO": "UC_1", "ENERGY_PRICE_NO": 300, "ADJ_QUANTITY_NO": 60}
    return offer(reference, PURPOSE_CD="BID", **terms | changes)


def limit(start, end, megawatts, **changes):
    when = {"Data": 20240612, "Mercato": "MGP", "Ora": 1}
    return when | {"Da": start, "A": end, "Limite": megawatts} | changes


def element(row, tag="OfferteOperatori"):
    fields = (f"    <{name}>{value}</{name}>\n" for name, value in row.items() if value is not None)
    return f"  <{tag}>\n{''.join(fields)}  </{tag}>\n"


def xml(rows, tag="OfferteOperatori"):
    body = "".join(element(row, tag) for row in rows)
    return f'<?xml version="1.0" standalone="yes"?>\n<NewDataSet>\n{SCHEMA}\n{body}</NewDataSet>'


def zipped(members, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()
