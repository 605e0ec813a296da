"""An ordinary os-ken learning switch, as a program: python -m driftplane.lab.controller PORT SERVICE_MS.

It knows nothing of driftplane. Each packet-in is padded to take SERVICE_MS, so that the controller's capacity
is known and a small machine can overload it.
"""

import sys
import time
from typing import Any

from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import ofp_event, ofp_handler
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as openflow
from os_ken.ofproto import ofproto_v1_3_parser as messages

_LLDP = b"\x88\xcc"


class LearningSwitch(OSKenApp):  # type: ignore[misc]
    OFP_VERSIONS = (openflow.OFP_VERSION,)

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._ports: dict[tuple[int, bytes], int] = {}
        self.service_s = float(sys.argv[2]) / 1000
        self.done = 0.0

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)  # type: ignore[untyped-decorator]
    def greet(self, event: Any) -> None:
        everything = messages.OFPActionOutput(openflow.OFPP_CONTROLLER, openflow.OFPCML_NO_BUFFER)
        _add_flow(event.msg.datapath, everything, priority=0)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def handle(self, event: Any) -> None:
        self.work(event.timestamp)
        switch, frame, came_by = event.msg.datapath, bytes(event.msg.data), event.msg.match["in_port"]
        destination, source = frame[:6], frame[6:12]
        self._ports[switch.id, source] = came_by
        if frame[12:14] == _LLDP:
            return
        port = self._ports.get((switch.id, destination), openflow.OFPP_FLOOD)
        action = messages.OFPActionOutput(port)
        if port != openflow.OFPP_FLOOD:
            match = messages.OFPMatch(in_port=came_by, eth_dst=destination.hex(":"), eth_src=source.hex(":"))
            _add_flow(switch, action, priority=10, match=match, idle_timeout=5)
        switch.send_msg(messages.OFPPacketOut(switch, openflow.OFP_NO_BUFFER, came_by, [action], frame))

    def work(self, arrived: float) -> None:
        # Timed from when the last request was due to end, so that oversleeping does not add up.
        self.done = max(self.done, arrived) + self.service_s
        time.sleep(max(self.done - time.time(), 0))


def _add_flow(switch: Any, action: Any, **fields: Any) -> None:
    apply = messages.OFPInstructionActions(openflow.OFPIT_APPLY_ACTIONS, [action])
    switch.send_msg(messages.OFPFlowMod(switch, instructions=[apply], **fields))


def main() -> None:
    cfg.CONF(["--ofp-listen-host=127.0.0.1", f"--ofp-tcp-listen-port={sys.argv[1]}"], default_config_files=[])
    AppManager.run_apps(["driftplane.lab.controller", ofp_handler.__name__])


if __name__ == "__main__":
    main()
