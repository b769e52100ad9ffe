package command

var listFamily = family{}
