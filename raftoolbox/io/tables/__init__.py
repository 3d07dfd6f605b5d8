"""Tables of signals: text files, LabVIEW files, workbooks and DataFrames."""
