"""What every route shares: errors, paging, and the checks of a request."""
