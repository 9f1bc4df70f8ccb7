"""Telling sbatch's options apart, however they are spelled. Each is held as NAME or NAME=VALUE."""

# sbatch takes any beginning of a long name that no other option shares. For each option that
# mdtrans must recognise, these are the shortest such beginning and the option's letter.
_SPELLINGS = {
    "--array": ("--ar", "-a"),
    "--clusters": ("--cluster", "-M"),
    "--help": ("--he", "-h"),
    "--job-name": ("--j", "-J"),
    "--mem-per-cpu": ("--mem-per-c", None),
    "--mem-per-gpu": ("--mem-per-g", None),
    "--quiet": ("--qu", "-Q"),
    "--signal": ("--si", None),
    "--test-only": ("--te", None),
    "--time": ("--time", "-t"),
    "--usage": ("--usa", None),
    "--version": ("--vers", "-V"),
    "--wait": ("--wait", "-W"),
    "--wrap": ("--wr", None),
}


def full_name(option: str) -> str:
    """Return an option's long name, or its name as given if mdtrans need not recognise it."""
    given = option.partition("=")[0]
    for name, (shortest, letter) in _SPELLINGS.items():
        if given == letter or (given.startswith(shortest) and name.startswith(given)):
            return name
    return given


def value_of(options: list[str], name: str) -> str | None:
    """Return the value of the option with this long name. As for sbatch, the last one counts."""
    values = [option.partition("=")[2] for option in options if full_name(option) == name]
    return values[-1] if values else None


def without(options: list[str], *names: str) -> list[str]:
    """Return the options other than those with these long names."""
    return [option for option in options if full_name(option) not in names]
