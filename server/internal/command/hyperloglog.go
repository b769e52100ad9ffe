package command

var hyperLogLogFamily = family{}
