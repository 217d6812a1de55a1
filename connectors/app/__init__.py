"""One function for each job that riskfeed does. They parse no flags and print nothing."""
