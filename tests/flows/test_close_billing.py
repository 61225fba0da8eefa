from datetime import UTC, datetime, timedelta

from flows.billing.closing import invoices_of
from flows.close_billing import close_billing
from flows.orchestration.runs import deploy
from schemas.envelope import period_name
from schemas.inputs import OpenAuction
from tests.flows.floor import CONGESTED, listing, market


def test_the_flow_closes_what_has_ended_once_the_market_asks_for_it(floor, run_flow):
    noon = datetime.now(UTC).replace(hour=12, minute=0) - timedelta(days=3)
    past = listing("past").model_dump() | {"periods": [period_name(noon)], "final": True}
    floor.trade(OpenAuction(**past), CONGESTED)
    assert run_flow(close_billing).result() == 0
    floor.market = market(billing={"period": "day", "close_after_hours": 72})
    floor.restart()
    floor.sequencer.drain()
    assert run_flow(close_billing).result() == 0
    assert run_flow(close_billing, at_once=True).result() >= 9  # three days, of three participants
    assert [each.total for each in invoices_of(floor.log, "load")][:3] == [-7500, 0, 0]


def test_its_deployment_has_a_schedule(prefect):
    from prefect.client.schemas.actions import WorkPoolCreate

    prefect.create_work_pool(WorkPoolCreate(name="billing", type="process"))
    deploy(prefect, "test", "billing")
    deployment = prefect.read_deployment_by_name("close-billing/test on billing")
    assert [each.active for each in deployment.schedules] == [True]
    prefect.delete_work_pool("billing")
