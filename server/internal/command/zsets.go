package command

var zsetFamily = family{}
