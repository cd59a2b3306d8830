//! Writes a record's large objects just as serde_json does, but without searching each field's name for what needs an
//! escape, and with each series' readings spelled directly. Every other value is left to serde_json.

use serde::ser::{Error as _, Impossible, SerializeSeq, SerializeStruct};
use serde::{Serialize, Serializer};
use serde_json::{Error, Result};
use usage::{Reading, Record, Series};

/// Writes the readings of one series.
type WriteReadings = fn(&[Reading], &mut Vec<u8>) -> Result<()>;

pub(super) fn record(record: &Record, readings: WriteReadings, out: &mut Vec<u8>) -> Result<()> {
    record.serialize(&mut Objects { out, series: Some((record.series.iter(), readings)) })
}

pub(super) fn reading(reading: &Reading, out: &mut Vec<u8>) -> Result<()> {
    reading.serialize(&mut Objects { out, series: None })
}

struct Objects<'a> {
    out: &'a mut Vec<u8>,
    /// Those whose readings are still to come.
    series: Option<(std::slice::Iter<'a, Series>, WriteReadings)>,
}

impl Objects<'_> {
    /// Each member is followed by a comma, and the last one's becomes the bracket.
    #[inline]
    fn close(&mut self, bracket: u8) -> Result<()> {
        self.out.pop_if(|last| *last == b',');
        self.out.push(bracket);
        Ok(())
    }
}

impl SerializeStruct for &mut Objects<'_> {
    type Ok = ();
    type Error = Error;

    /// Inlined, the name is a constant, and so is the choice by it.
    #[inline(always)]
    fn serialize_field<T: Serialize + ?Sized>(&mut self, name: &'static str, value: &T) -> Result<()> {
        self.out.push(b'"');
        self.out.extend_from_slice(name.as_bytes());
        self.out.push(b'"');
        self.out.push(b':');
        match name {
            "readings" => {
                let (series, write) = self.series.as_mut().ok_or_else(unexpected)?;
                write(&series.next().ok_or_else(unexpected)?.readings, self.out)
            }
            "envelope" | "utility" | "supplier" | "customer" | "details" | "series" => value.serialize(&mut **self),
            _ => serde_json::to_writer(&mut *self.out, value),
        }?;
        self.out.push(b',');
        Ok(())
    }

    fn end(self) -> Result<()> {
        self.close(b'}')
    }
}

impl SerializeSeq for &mut Objects<'_> {
    type Ok = ();
    type Error = Error;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        value.serialize(&mut **self)?;
        self.out.push(b',');
        Ok(())
    }

    fn end(self) -> Result<()> {
        self.close(b']')
    }
}

fn unexpected() -> Error {
    Error::custom("a record has something else where it should have an object")
}

macro_rules! unexpected {
    ($($method:ident $(<$value:ident>)? ($($argument:ty),*) -> $result:ty;)+) => {$(
        fn $method$(<$value: Serialize + ?Sized>)?(self, $(_: $argument),*) -> Result<$result> {
            Err(unexpected())
        }
    )+};
}

type Name = &'static str;
type Never = Impossible<(), Error>;

impl Serializer for &mut Objects<'_> {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeStruct = Self;
    type SerializeMap = Never;
    type SerializeTuple = Never;
    type SerializeTupleStruct = Never;
    type SerializeTupleVariant = Never;
    type SerializeStructVariant = Never;

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<()> {
        value.serialize(self)
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Self> {
        self.out.push(b'[');
        Ok(self)
    }

    fn serialize_struct(self, _: Name, _: usize) -> Result<Self> {
        self.out.push(b'{');
        Ok(self)
    }

    unexpected! {
        serialize_bool(bool) -> (); serialize_char(char) -> (); serialize_str(&str) -> (); serialize_bytes(&[u8]) -> ();
        serialize_i8(i8) -> (); serialize_i16(i16) -> (); serialize_i32(i32) -> (); serialize_i64(i64) -> ();
        serialize_u8(u8) -> (); serialize_u16(u16) -> (); serialize_u32(u32) -> (); serialize_u64(u64) -> ();
        serialize_f32(f32) -> (); serialize_f64(f64) -> (); serialize_none() -> (); serialize_unit() -> ();
        serialize_unit_struct(Name) -> (); serialize_unit_variant(Name, u32, Name) -> ();
        serialize_newtype_struct<T>(Name, &T) -> (); serialize_newtype_variant<T>(Name, u32, Name, &T) -> ();
        serialize_map(Option<usize>) -> Never; serialize_tuple(usize) -> Never;
        serialize_tuple_struct(Name, usize) -> Never; serialize_tuple_variant(Name, u32, Name, usize) -> Never;
        serialize_struct_variant(Name, u32, Name, usize) -> Never;
    }
}
