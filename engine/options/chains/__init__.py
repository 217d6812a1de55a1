"""From quotes to a clean chain, with its forwards and its implied variance."""
