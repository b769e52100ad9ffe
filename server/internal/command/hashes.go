package command

var hashFamily = family{}
