"""From a file to the columns of a panel. `pipeline` lists the steps in order."""
