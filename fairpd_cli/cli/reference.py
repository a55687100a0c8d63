"""The commands that explain: `methods`, `init` and `schema`."""

import json

import click

from fairpd_cli.config import PROBLEMS
from fairpd_cli.config.schema import RESTORING
from fairpd_cli.config.templates import json_schema, template
from fairpd_cli.core.solvers.registry import METHODS
from fairpd_cli.imaging.catalogue import NOISE_MODELS, PRIORS
from fairpd_cli.imaging.policy.defaults import CURRENT


@click.command()
def methods() -> None:
    """List the methods with their step conditions, the priors, the noise models and the defaults.

    \b
    Example:
      fairpd methods
    """
    rows = [("Name", "Method", "Converges if"), ("auto", "the fastest way for the model", "(it picks its own steps)")]
    rows += [(method.name, method.title, method.condition) for method in METHODS.values()]
    width = max(len(title) for _, title, _ in rows)
    for name, title, condition in rows:
        click.echo(f"{name:<7}{title:<{width + 2}}{condition}")
    click.echo(
        "\nσ is the primal step, τ the dual step, L_f the Lipschitz constant of the data term's gradient, K the\n"
        "prior's operator, and δ the share of the data term that a fair method keeps in its primal step."
    )
    for title, parts in (("Priors", PRIORS), ("Noise models", NOISE_MODELS)):
        click.echo("\n".join([f"\n{title}", *(f"  {name:<10}{parts[name].summary}" for name in sorted(parts))]))
    click.echo("\nDefault priors: a command gets the first of its rows that holds")
    for problem in RESTORING:
        for row in CURRENT.defaults(problem):
            conditions = "; ".join(when.text for when in row.conditions) or "otherwise"
            click.echo(f"  {problem:<10}{row.prior.name:<10}{conditions}")


@click.command()
@click.argument("problem", type=click.Choice(PROBLEMS, case_sensitive=False))
def init(problem: str) -> None:
    """Print a commented config that runs as it is.

    \b
    Example:
      fairpd init deblur > deblur.yaml
    """
    click.echo(template(problem).encode(), nl=False)  # As bytes, so that it is UTF-8 whatever the console uses.


@click.command()
def schema() -> None:
    """Print the JSON Schema of configs, for editors.

    \b
    Example:
      fairpd schema > fairpd.schema.json
    """
    click.echo(json.dumps(json_schema(), indent=2))
