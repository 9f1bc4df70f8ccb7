"""mdtrans new"""

from importlib.resources import files
from pathlib import Path

import click

from mdtrans.cli.options import output_option
from mdtrans.errors import InputError, suggest


def _examples() -> dict[str, str]:
    entries = sorted(files("mdtrans").joinpath("examples").iterdir(), key=lambda entry: entry.name)
    return {e.name[:-5]: e.read_text("utf-8") for e in entries if e.name.endswith(".toml")}


@click.command()
@click.argument("example", required=False)
@output_option(metavar="FILE", help="[default: EXAMPLE.toml; - prints it]")
def new(example: str | None, output: Path | None) -> None:
    """Write a commented deck to start from. Without EXAMPLE, list them."""
    examples = _examples()
    if example is None:
        for name, text in examples.items():
            click.echo(f"{name:16}{text.splitlines()[0].removeprefix('# ')}")
        return
    name = example.lower().removesuffix(".toml")
    if name not in examples:
        raise InputError(f'There is no example "{example}". {suggest(name, examples)}')
    path = output or Path(f"{name}.toml")
    if str(path) == "-":
        click.echo(examples[name], nl=False)
        return
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(examples[name])
    except FileExistsError:
        raise InputError(f"{path}: exists already. Choose another name with -o.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    click.echo(f"Wrote {path}. Run it with: mdtrans run {path}")
