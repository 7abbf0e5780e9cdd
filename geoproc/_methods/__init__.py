"""The methods that `geoproc.filters` names."""
