package command

var streamFamily = family{}
