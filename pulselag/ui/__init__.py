"""The local web page. Its scripts only draw; every number comes from the Python side."""
