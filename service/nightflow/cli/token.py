"""`nightflow token`."""

import sys
from datetime import UTC, datetime
from typing import Annotated, Literal

import typer

from nightflow.cli.options import ConfigFile

command = typer.Typer(
    help="Issue, list and revoke the API's tokens. A running service follows at once.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
Name = Annotated[str, typer.Argument(metavar="NAME", help="Who holds it, as journals will say.")]
Role = Literal["viewer", "operator", "ingest", "admin"]


@command.command()
def issue(
    name: Name,
    config: ConfigFile,
    role: Annotated[Role, typer.Option(help="What it may do.")] = "viewer",
) -> None:
    """Print a new token. Only its hash is kept."""
    from nightflow.config import load_config
    from nightflow.store import tokens

    issued_at = datetime.now(UTC).isoformat(timespec="seconds")
    print(tokens.issue(load_config(config).tokens_path, name, role, issued_at))
    print("It is not shown again. The API now needs a token, on loopback too.", file=sys.stderr)


@command.command("list")
def list_tokens(config: ConfigFile) -> None:
    """Show each token's role, date of issue and name."""
    from nightflow.config import load_config
    from nightflow.store import tokens

    issued = tokens.load(load_config(config).tokens_path)
    for token in issued:
        print(f"{token.role:<9} {token.issued_at}  {token.name}")
    if not issued:
        print("No token is issued: the API is open, on loopback only.")


@command.command()
def revoke(name: Name, config: ConfigFile) -> None:
    """End a token, and the browser sessions made with it."""
    from nightflow.config import load_config
    from nightflow.store import tokens

    settings = load_config(config)
    tokens.revoke(settings.tokens_path, name)
    print(f'Revoked "{name}".')
    if not tokens.load(settings.tokens_path):
        after = (
            "the API is open to every user of this machine"
            if settings.http.listen.is_loopback
            else "the API refuses everyone, and the service will not start until one is issued"
        )
        print(f"That was the last token: {after}.", file=sys.stderr)
