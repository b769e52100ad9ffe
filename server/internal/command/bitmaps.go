package command

var bitmapFamily = family{}
