package httpapi

import (
	"bytes"
	"errors"
	"net/http"
	"strconv"

	"github.com/yoredb/yore/server/internal/engine"
)

var getCommand, existsCommand = []byte("GET"), []byte("EXISTS")

// read probes the key with GETAT if the request has a time, and otherwise with present.
func (x *exchange) read(present []byte) (reply, error) {
	if x.query.Has("at") {
		return x.doProbed([]byte("GETAT"), x.key, []byte(x.time("at")))
	}
	x.prompt = true
	return x.doProbed(present, x.key)
}

func getKey(x *exchange) error {
	r, err := x.read(getCommand)
	if err != nil {
		return err
	}
	if wanted, err := x.wanted(); !wanted {
		return err
	}
	return x.sendEntry(http.StatusOK, r.text())
}

// headKey finds a key of any type, for a user who may run either EXISTS or GET.
func headKey(x *exchange) error {
	present := existsCommand
	if !x.session.May(present, x.key) {
		present = getCommand
	}
	_, err := x.read(present)
	if refusal, _ := errors.AsType[engine.ErrorReply](err); err != nil && refusal.Code() != "WRONGTYPE" {
		return err
	}
	if wanted, err := x.wanted(); !wanted {
		return err
	}
	x.w.Header()["Content-Type"] = jsonType
	x.sendHeader(http.StatusOK)
	return nil
}

// assignment reads a body that has a value, perhaps a lifetime, and perhaps more.
func (x *exchange) assignment(more ...string) (b body, value []byte, life lifetime, err error) {
	b, err = x.body(append(more, "value", "valueBase64", "ttlSeconds", "expiresAt", "clearTTL")...)
	if err == nil {
		value, err = b.value()
	}
	if err == nil {
		life, err = b.lifetime(x.session.Now())
	}
	return b, value, life, err
}

func putKey(x *exchange) error {
	_, value, life, err := x.assignment()
	if err != nil {
		return err
	}
	x.probe.Persist = life.forever
	if _, err := x.write(false, "SET", append([][]byte{value}, life.setOptions()...)...); err != nil {
		return err
	}
	if x.probe.Before.Exists() {
		return x.sendEntry(http.StatusOK, value)
	}
	return x.sendEntry(http.StatusCreated, value)
}

func deleteKey(x *exchange) error {
	if _, err := x.body(); err != nil {
		return err
	}
	if _, err := x.write(true, "DEL"); err != nil {
		return err
	}
	out := x.openEntry(append(x.buf, `{"entry":`...), x.key, &x.probe.After, nil)
	return x.send(http.StatusOK, append(out, "}}"...))
}

func casKey(x *exchange) error {
	b, value, life, err := x.assignment("expectedVersion")
	if err != nil {
		return err
	}
	expected, err := b.version("expectedVersion")
	if err != nil {
		return err
	}
	args := append([][]byte{digits(expected), value}, life.deadline...)
	if life.forever {
		args = append(args, []byte("PERSIST"))
	}
	if _, err := x.write(expected != 0, "CAS", args...); err != nil {
		return err
	}
	return x.sendEntry(http.StatusOK, value)
}

func digits(n int64) []byte { return strconv.AppendInt(nil, n, 10) }

// stepKey serves INCR or DECR, or with the field by, INCRBY or DECRBY.
func stepKey(byOne string) func(*exchange) error {
	return func(x *exchange) error {
		b, err := x.body("by")
		if err != nil {
			return err
		}
		by, err := b.integer("by")
		if err != nil {
			return err
		}
		var r reply
		if b.has("by") {
			r, err = x.write(false, byOne+"BY", digits(by))
		} else {
			r, err = x.write(false, byOne)
		}
		if err != nil {
			return err
		}
		return x.sendEntry(http.StatusOK, r.text())
	}
}

func getsetKey(x *exchange) error {
	b, err := x.body("value", "valueBase64")
	if err != nil {
		return err
	}
	value, err := b.value()
	if err != nil {
		return err
	}
	r, err := x.write(false, "GETSET", value)
	if err != nil {
		return err
	}
	out := x.openProbed(value)
	if x.probe.Before.Exists() {
		out = x.appendField(out, "previous", r.text())
	}
	return x.send(http.StatusOK, append(out, '}'))
}

func expireKey(x *exchange) error {
	b, err := x.body("ttlSeconds", "expiresAt")
	if err != nil {
		return err
	}
	switch life, err := b.lifetime(x.session.Now()); {
	case err != nil:
		return err
	case life.forever:
		return x.writeAndRead(true, "PERSIST")
	case life.deadline == nil:
		return badRequest("the field ttlSeconds, other than 0, or expiresAt is required")
	case bytes.Equal(life.deadline[0], []byte("EX")):
		return x.writeAndRead(true, "EXPIRE", life.deadline[1])
	default:
		return x.writeAndRead(true, "PEXPIREAT", life.deadline[1])
	}
}

func persistKey(x *exchange) error {
	if _, err := x.body(); err != nil {
		return err
	}
	return x.writeAndRead(true, "PERSIST")
}

func revertKey(x *exchange) error {
	b, err := x.body("at", "version", "persist")
	if err != nil {
		return err
	}
	args, err := b.atOrVersion()
	if err != nil {
		return err
	}
	persist, err := b.boolean("persist")
	if err != nil {
		return err
	}
	if persist {
		args = append(args, []byte("PERSIST"))
	}
	return x.writeAndRead(false, "REVERT", args...)
}

// writeAndRead serves a write whose resulting value is not in the request.
func (x *exchange) writeAndRead(mustExist bool, command string, args ...[]byte) error {
	x.probe.WantValue = true
	if _, err := x.write(mustExist, command, args...); err != nil {
		return err
	}
	return x.sendEntry(http.StatusOK, x.probe.Value)
}
