package command

var setFamily = family{}
