"""Tables that come with R packages. They are read through Rscript, so rpy2 is not needed."""

import io
import subprocess

import pandas as pd

from vcm_bridge.errors import DataError
from vcm_bridge.r_location import find_r, r_environment


def package_table(package: str, name: str, file: str | None = None) -> pd.DataFrame:
    """The data frame `package::name`, which is in the package's data file `file` if not its own."""
    if (rscript := find_r("Rscript")) is None:
        raise DataError(
            f"The {file or name} data come with R's package {package}, and no R was found. "
            "Install R, or use the data set 'simulated', which needs nothing."
        )
    code = f"data('{file or name}', package = '{package}'); write.csv({name}, row.names = FALSE)"
    command = [str(rscript), "--no-init-file", "--default-packages=utils", "-e", code]
    try:
        text = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=True,
            timeout=120,
            env=r_environment(),
        ).stdout
    except (OSError, subprocess.SubprocessError) as error:
        cause = " ".join(str(getattr(error, "stderr", error)).split())
        raise DataError(
            f'R could not give {package}::{name}: {cause}. In R, run install.packages("{package}").'
        ) from error
    return pd.read_csv(io.StringIO(text))
