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

// skipArray passes over an array: its size, perhaps the index of its next insert, and its elements.
func (d *decoder) skipArray() {
	const text, integer, float, shortText = 0, 1, 2, 3
	n := d.length()
	if hasNext := d.length(); hasNext != 0 {
		d.length()
	}
	for ; n > 0 && d.ok(); n-- {
		switch _, tag := d.length(), d.length(); tag {
		case text, shortText:
			d.string()
		case integer, float:
			d.take(8)
		default:
			d.refuse(ErrUnsupported, "an array has an element of the unknown type %d", tag)
		}
	}
}
