module author

go 1.22
