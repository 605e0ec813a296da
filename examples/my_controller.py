"""A learning switch for os-ken, which starts itself: python my_controller.py PORT."""

import sys

from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import ofp_event, ofp_handler
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib.packet import ethernet, packet
from os_ken.ofproto import ofproto_v1_3 as of
from os_ken.ofproto import ofproto_v1_3_parser as parser


def install(switch, actions, **flow):
    instruction = parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions)
    switch.send_msg(parser.OFPFlowMod(switch, instructions=[instruction], **flow))


class MyController(OSKenApp):
    OFP_VERSIONS = (of.OFP_VERSION,)

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.seen_at = {}

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def ask_for_misses(self, event):
        install(
            event.msg.datapath, [parser.OFPActionOutput(of.OFPP_CONTROLLER, of.OFPCML_NO_BUFFER)], priority=0
        )

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def forward(self, event):
        request, switch = event.msg, event.msg.datapath
        header, in_port = (
            packet.Packet(request.data).get_protocol(ethernet.ethernet),
            request.match["in_port"],
        )
        if header.dst.startswith("01:80:c2:00:00:0"):
            return
        self.seen_at[switch.id, header.src] = in_port
        out_port = self.seen_at.get((switch.id, header.dst), of.OFPP_FLOOD)
        actions = [parser.OFPActionOutput(out_port)]
        if out_port != of.OFPP_FLOOD:
            match = parser.OFPMatch(in_port=in_port, eth_src=header.src, eth_dst=header.dst)
            install(switch, actions, priority=1, match=match, idle_timeout=5)
        switch.send_msg(parser.OFPPacketOut(switch, of.OFP_NO_BUFFER, in_port, actions, request.data))


if __name__ == "__main__":
    cfg.CONF(["--ofp-listen-host=127.0.0.1", f"--ofp-tcp-listen-port={sys.argv[1]}"], default_config_files=[])
    AppManager.run_apps([__name__, ofp_handler.__name__])
