package command

var objectFamily = family{}
