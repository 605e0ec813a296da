from typing import Annotated, Literal

import typer

from driftplane.cli import output


def command(kind: Annotated[Literal["scenario", "proxy"], typer.Argument(help="The kind of file.")]) -> None:
    """Print the JSON Schema of a scenario or proxy file, for an editor.

    \b
    Example:
      driftplane schema proxy > proxy.schema.json
    """
    from driftplane.proxy.settings import ProxyFile
    from driftplane.scenario.schema import ScenarioFile

    schema = (ScenarioFile if kind == "scenario" else ProxyFile).model_json_schema()
    output.print_json({"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema)
