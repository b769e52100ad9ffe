package rdb

// moduleName returns the nine characters in the top 54 bits of a module type's ID.
func moduleName(id uint64) string {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	var name [9]byte
	for i := range name {
		name[i] = alphabet[id>>(58-6*i)&63]
	}
	return string(name[:])
}

// skipModule passes over a module's value, and returns the name of its type.
func (d *decoder) skipModule() string {
	name := moduleName(d.length())
	d.skipTagged()
	return name
}

// skipKeyMetadata passes over what modules have attached to the next key.
func (d *decoder) skipKeyMetadata() {
	d.repeat(func() {
		d.take(4) // its class
		d.skipTagged()
	})
}

// skipTagged passes over what a module wrote, which is tagged item by item.
func (d *decoder) skipTagged() {
	const end, signed, unsigned, float, double, text = 0, 1, 2, 3, 4, 5
	for tag := d.length(); tag != end; tag = d.length() {
		switch tag {
		case signed, unsigned:
			d.length()
		case float:
			d.take(4)
		case double:
			d.take(8)
		case text:
			d.string()
		default:
			d.fail("a module's data is malformed")
		}
	}
}
