"""The options that say what a file does not."""

from typing import Annotated

import typer

Columns = Annotated[
    list[str] | None,
    typer.Option(help="ROLE=HEADING or ROLE=NUMBER, with commas or repeated: source=A,target=B,latency=3."),
]
LinkUnit = Annotated[
    str | None,
    typer.Option(help="What the numbers on links are: ms, us, ns, s, rtt-ms, rtt-us, rtt-s, km, m or miles."),
]
