"""Delivering a result: its files first, then JSON or tables on standard output."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxcredit.cli.options import Writing
from jaxcredit.cli.runtime import is_first_host
from jaxcredit.cli.terminal import tell
from jaxcredit.io.csv_file import save_csv


def deliver(
    result: Any, writing: Writing, show: Callable[[Any], None], report: Path | None = None, **inputs: Any
) -> None:
    """`inputs` are the files and options that a report lists."""
    if not is_first_host():
        return
    if writing.csv:
        save_csv(result, writing.csv)
        tell("Wrote", str(writing.csv), "green")
    if report:
        from jaxcredit.report.page import save_report

        save_report(result, report, inputs={key: value for key, value in inputs.items() if value is not None})
        tell("Wrote", str(report), "green")
    if writing.json:
        sys.stdout.write(json.dumps(result.to_dict(), allow_nan=False) + "\n")
    else:
        show(result)


def title_of(group: dict[str, Any]) -> str:
    """A group's name, terms and date."""
    return ", ".join(
        str(group[key]) for key in ("name", "seniority", "currency", "clause", "date") if group.get(key)
    )
