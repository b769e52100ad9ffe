package command

var transactionFamily = family{}
