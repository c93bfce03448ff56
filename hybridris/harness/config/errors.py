"""The many-line errors of YAML, OmegaConf and Hydra, as one line."""

from collections.abc import Iterator
from contextlib import contextmanager

import yaml
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from hybridris.checks import InputError
from hybridris.harness.config.limits import too_deep


@contextmanager
def config_errors(source: object = "the config") -> Iterator[None]:
    try:
        yield
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        problem = str(getattr(error, "problem", error)).partition("\n")[0]
        advice = "; indent with spaces, not tabs" * ("'\\t'" in problem)
        raise InputError(f"{source} is not valid YAML{where}: {problem}{advice}") from None
    except (HydraException, OmegaConfBaseException) as error:
        cause = str(error).strip() or str(error.__cause__)
        raise InputError(f"cannot read {source}: {cause.strip().splitlines()[0]}") from None
    except RecursionError:
        raise too_deep(source) from None
