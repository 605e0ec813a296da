import pytest

from tests.live.differential import compare, patient_ovs
from tests.openflow import messages as m
from tests.openflow.dialects import VERSIONS


@pytest.mark.parametrize("name", VERSIONS)
async def test_controllers_see_the_same_through_the_proxy_as_directly(require, name):
    require("ovs-vswitchd")
    with patient_ovs() as ovs:
        _, received = await compare(ovs, name, 1500, seed=1)
    assert {each[1] for each in received} >= {m.ERROR, m.ECHO_REPLY, m.PORT_STATUS, m.FLOW_REMOVED}
