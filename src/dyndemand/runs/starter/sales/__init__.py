"""`init` for files of sales without cards, whether they come alone or beside receipts."""
