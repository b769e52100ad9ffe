package command

var sortFamily = family{}
