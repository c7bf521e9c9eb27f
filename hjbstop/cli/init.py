"""hjbstop init."""

import click


@click.command()
@click.argument("name", required=False)
@click.option("--schema", is_flag=True, help="Write the JSON Schema of a spec, for editors.")
def init(name: str | None, schema: bool) -> None:
    """List the shipped specs, or write NAME.yaml: the shipped spec of that name, or else a commented starter."""
    from hjbstop.spec import shipped

    if schema:
        click.echo(f"wrote {shipped.write_schema()}")
    if name is not None:
        path, original = shipped.write_spec(name)
        click.echo(f"wrote {path}, a copy of the shipped spec `{original}`; next: hjbstop check {path}")
    if name is None and not schema:
        titles = shipped.titles()
        for stem, title in titles.items():
            click.echo(f"{stem:{max(map(len, titles))}}  {title}")
