"""mdtrans new"""

from importlib.resources import files
from pathlib import Path

import click

from mdtrans.cli.options import output_option
from mdtrans.errors import InputError, suggest


def _files() -> dict[str, str]:
    entries = sorted(files("mdtrans").joinpath("examples").iterdir(), key=lambda entry: entry.name)
    return {entry.name: entry.read_text("utf-8") for entry in entries if entry.is_file()}


def _write(texts: dict[Path, str], deck: Path) -> None:
    """Write the files. One that the deck names may already be there, if it is unchanged."""
    for path, text in texts.items():
        try:
            if path.exists() and (path == deck or path.read_bytes() != text.encode()):
                raise InputError(f"{path}: exists already. Choose another place with -o.")
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    for path, text in texts.items():
        try:
            if not path.exists():
                with path.open("x", encoding="utf-8", newline="") as file:
                    file.write(text)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}.") from None


@click.command()
@click.argument("example", required=False)
@output_option(metavar="FILE", help="[default: EXAMPLE.toml; - prints it]")
def new(example: str | None, output: Path | None) -> None:
    """Write a commented deck to start from, and the files it names. Without EXAMPLE, list them."""
    texts = _files()
    examples = {name[:-5]: text for name, text in texts.items() if name.endswith(".toml")}
    if example is None:
        for name, text in examples.items():
            click.echo(f"{name:16}{text.splitlines()[0].removeprefix('# ')}")
        return
    name = example.lower().removesuffix(".toml")
    if name not in examples:
        raise InputError(f'There is no example "{example}". {suggest(name, examples)}')
    path = output or Path(f"{name}.toml")
    named = {other: text for other, text in texts.items() if f'"{other}"' in examples[name]}
    if str(path) == "-":
        click.echo(examples[name], nl=False)
        if named:
            click.echo(f"Without -o -, this also writes {' and '.join(named)}.", err=True)
        return
    written = {path: examples[name]} | {path.parent / other: text for other, text in named.items()}
    _write(written, path)
    click.echo(f"Wrote {', '.join(map(str, written))}. Run it with: mdtrans run {path}")
