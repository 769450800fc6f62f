"""`microgrid schema`: the site file's JSON Schema, for editors."""

from argparse import Namespace

from controller.console import Subparsers


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser("schema", help="print the site file's JSON Schema, for editors")
    parser.set_defaults(run=run)


def run(_: Namespace) -> int:
    from controller.site.json_schema import schema_text

    print(schema_text(), end="")
    return 0
