"""The kinds of value that several sections take."""

from typing import Annotated

from pydantic import Field

Cost = Annotated[float, Field(ge=0, le=1e100)]
Count = Annotated[int, Field(ge=0, le=10**12)]
Names = list[str]
Files = str | Annotated[list[str], Field(min_length=1)]
