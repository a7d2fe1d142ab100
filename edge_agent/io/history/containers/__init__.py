"""Files as rows of text: archives, text in any encoding, workbooks and Parquet."""
