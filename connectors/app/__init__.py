"""One function for each job that riskfeed does. The functions parse no flags and print nothing."""
