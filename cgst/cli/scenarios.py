"""`cgst scenarios`."""

import click

from cgst_schemas.errors import InputError, suggest


@click.command(short_help="List the bundled scenarios, or print one to start from.")
@click.argument("name", required=False)
@click.option("--schema", is_flag=True, help="Print the JSON Schema of a scenario, for editors.")
def command(name: str | None, schema: bool) -> None:
    """List the bundled scenarios, or print the one called NAME.

    \b
    Example:
      cgst scenarios column > mine.toml
    """
    import json
    import tomllib

    from cgst_data import bundled_scenarios

    bundled = bundled_scenarios()
    if schema:
        from cgst_schemas.scenario.json_schema import json_schema

        click.echo(json.dumps(json_schema(), indent=2))
    elif name is None:
        for each, path in bundled.items():
            title = tomllib.loads(path.read_text("utf-8"))["title"]
            click.echo(f"{each:<{max(map(len, bundled))}}  {title}")
    elif name in bundled:
        click.echo(bundled[name].read_text("utf-8"), nl=False)
    else:
        raise InputError(f"{name!r} is not a bundled scenario; {suggest(name, bundled)}")
