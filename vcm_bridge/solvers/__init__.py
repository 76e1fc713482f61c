"""Arrays in, arrays out: penalised regressions that know nothing of time or subjects."""
