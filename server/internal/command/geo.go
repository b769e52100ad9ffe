package command

var geoFamily = family{}
