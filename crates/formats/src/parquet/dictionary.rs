//! A column of text or decimals as a dictionary page and one data page.
//!
//! The crate's own writer takes a counted buffer for every cell and hashes each. Here the cells come in runs, and
//! Parquet stores runs, so the work follows the runs and not the rows.

use std::collections::HashMap;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding, Type};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::data_type::ByteArray;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;
use parquet::schema::types::ColumnDescPtr;

use super::batch::Runs;
use crate::put_varint;

pub(super) fn write(runs: &Runs, column: ColumnDescPtr, pages: &mut impl PageWriter) -> Result<ColumnCloseResult> {
    let is_text = column.physical_type() == Type::BYTE_ARRAY;
    let (mut dictionary, mut known) = (Vec::new(), HashMap::<&[u8], u32>::new());
    let (mut levels, mut indices) = (RunLengths::default(), RunLengths::default());
    let mut last = None;
    for (value, rows) in runs.iter() {
        levels.push(value.is_some().into(), rows);
        let Some(value) = value else { continue };
        let next = known.len() as u32;
        let index = match last {
            Some((same, index)) if same == value => index,
            _ => *known.entry(value).or_insert_with(|| {
                if is_text {
                    dictionary.extend((value.len() as u32).to_le_bytes());
                }
                dictionary.extend_from_slice(value);
                next
            }),
        };
        last = Some((value, index));
        indices.push(index, rows);
    }

    let (entries, rows) = (known.len() as u32, levels.rows());
    let width = (u32::BITS - entries.saturating_sub(1).leading_zeros()).max(1);
    let mut data = vec![0; 4];
    levels.write(1, &mut data);
    let length = data.len() as u32 - 4;
    data[..4].copy_from_slice(&length.to_le_bytes());
    data.push(width as u8);
    indices.write(width, &mut data);

    let buf = compress(&dictionary)?;
    let page = Page::DictionaryPage { buf, num_values: entries, encoding: Encoding::PLAIN, is_sorted: false };
    let first = pages.write_page(CompressedPage::new(page, dictionary.len()))?;
    let page = Page::DataPage {
        buf: compress(&data)?,
        num_values: rows,
        encoding: Encoding::RLE_DICTIONARY,
        def_level_encoding: Encoding::RLE,
        rep_level_encoding: Encoding::RLE,
        statistics: None,
    };
    let second = pages.write_page(CompressedPage::new(page, data.len()))?;

    let mut metadata = ColumnChunkMetaData::builder(column)
        .set_compression(Compression::SNAPPY)
        .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
        .set_num_values(rows.into())
        .set_dictionary_page_offset(Some(first.offset as i64))
        .set_data_page_offset(second.offset as i64)
        .set_total_compressed_size((first.compressed_size + second.compressed_size) as i64)
        .set_total_uncompressed_size((first.uncompressed_size + second.uncompressed_size) as i64);
    if is_text {
        // With these a reader skips the row groups of other accounts.
        let [min, max] = [known.keys().min(), known.keys().max()].map(|it| it.map(|it| ByteArray::from(it.to_vec())));
        let nulls = u64::from(rows - indices.rows());
        metadata = metadata.set_statistics(Statistics::byte_array(min, max, None, Some(nulls), false));
    }
    Ok(ColumnCloseResult {
        bytes_written: first.bytes_written + second.bytes_written,
        rows_written: rows.into(),
        metadata: metadata.build()?,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    })
}

fn compress(page: &[u8]) -> Result<Bytes> {
    let compressed = snap::raw::Encoder::new().compress_vec(page);
    compressed.map(Bytes::from).map_err(|error| ParquetError::External(error.into()))
}

/// Values, each with how often it repeats.
#[derive(Default)]
struct RunLengths(Vec<(u32, u32)>);

impl RunLengths {
    fn push(&mut self, value: u32, rows: u32) {
        match self.0.last_mut() {
            Some((last, count)) if *last == value => *count += rows,
            _ => self.0.push((value, rows)),
        }
    }

    fn rows(&self) -> u32 {
        self.0.iter().map(|(_, rows)| rows).sum()
    }

    /// In Parquet's hybrid encoding, for values of `width` bits: as runs, or as packed bits if those are shorter.
    fn write(&self, width: u32, out: &mut Vec<u8>) {
        let (value_bytes, groups) = (width.div_ceil(8) as usize, self.rows().div_ceil(8) as usize);
        if self.0.len() * (1 + value_bytes) <= groups * width as usize {
            for (value, rows) in &self.0 {
                put_varint(u128::from(*rows) << 1, out);
                out.extend_from_slice(&value.to_le_bytes()[..value_bytes]);
            }
            return;
        }
        put_varint((groups as u128) << 1 | 1, out);
        let end = out.len() + groups * width as usize;
        let (mut waiting, mut bits) = (0u64, 0);
        for value in self.0.iter().flat_map(|&(value, rows)| std::iter::repeat_n(value, rows as usize)) {
            (waiting, bits) = (waiting | u64::from(value) << bits, bits + width);
            while bits >= 8 {
                out.push(waiting as u8);
                (waiting, bits) = (waiting >> 8, bits - 8);
            }
        }
        out.push(waiting as u8);
        // The last group of eight is filled up with zeros.
        out.resize(end, 0);
    }
}
