"""What `riskfeed fit` does around the estimators: series in; tables, plots and parameter records out."""
