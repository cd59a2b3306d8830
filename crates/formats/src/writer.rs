//! Opens an output, and puts chunks into it in order.

use std::io::{self, Write};
use std::sync::LazyLock;

use clap::ValueEnum;
use crossbeam_channel::Sender;
use jiff::civil::Date;
use usage::Zones;
use usage::account::{Account, Usage};

use crate::encoder::{Chunk, Encoder, LARGE, Piece};
use crate::gather::Gathering;
use crate::layout::{Format, Layout, Table};
use crate::table::{self, GasRow};
use crate::{greenbutton, parquet, rows, xlsx};

const SPARE_BUFFERS: usize = 2;

impl Table {
    fn fields(self) -> Vec<parquet::Field> {
        match self {
            Self::Readings | Self::Usage => parquet::reading_fields(&self.columns()),
            Self::Accounts => parquet::fields(&table::accounts()),
            Self::Months => parquet::fields(&table::months()),
            Self::Hours => parquet::fields(&table::hours()),
            Self::GasProfile => parquet::fields(&GasRow::COLUMNS),
        }
    }

    /// Kept, since a pull begins an output for each document.
    fn csv_header(self) -> &'static str {
        static HEADERS: LazyLock<Vec<(Table, String)>> = LazyLock::new(|| {
            Table::value_variants().iter().map(|table| (*table, table.columns().join(",") + "\n")).collect()
        });
        HEADERS.iter().find(|(table, _)| *table == self).map_or("", |(_, header)| header)
    }

    fn columns(self) -> Vec<&'static str> {
        match self {
            Self::Readings => rows::READINGS.to_vec(),
            Self::Usage => [&rows::READINGS[..], &rows::SERVICE].concat(),
            _ => self.fields().into_iter().map(|(name, _)| name).collect(),
        }
    }
}

pub struct Writer<W> {
    encoder: Encoder,
    /// The records that wait for the rest of their accounts.
    gathering: Option<Gathering>,
    sink: Sink<W>,
}

struct Sink<W> {
    out: W,
    body: Body,
    spare: Sender<Vec<u8>>,
}

enum Body {
    Text,
    Parquet(Box<parquet::File>),
    Workbook(Box<xlsx::Workbook>),
}

/// Begins an output. It is whole, even with no records, once its writer has finished.
pub fn open<W: Write>(layout: Layout, zones: &Zones, mut out: W) -> io::Result<(Encoder, Writer<W>)> {
    if layout.format == Format::Csv {
        out.write_all(layout.table.csv_header().as_bytes())?;
    }
    let body = match layout.format {
        Format::Parquet => Body::Parquet(parquet::File::new(&layout.table.fields())?.into()),
        Format::Xlsx => Body::Workbook(xlsx::Workbook::new(layout.tables().map(|it| (it, it.columns())))?.into()),
        Format::Json | Format::Csv | Format::GreenButton => Body::Text,
    };
    let (used, spare) = crossbeam_channel::bounded(SPARE_BUFFERS);
    let (encoder, sink) = (Encoder { layout, zones: zones.clone(), spare }, Sink { out, body, spare: used });
    let gathering = encoder.by_account().next().map(|_| Gathering::new());
    Ok((encoder.clone(), Writer { encoder, gathering, sink }))
}

/// Begins an output that is given whole accounts, so that nothing waits. `name` and `as_of` are a Green Button feed's.
pub fn open_accounts<W: Write>(
    layout: Layout,
    zones: &Zones,
    name: &[u8],
    as_of: Option<Date>,
    out: W,
) -> io::Result<(Encoder, Writer<W>)> {
    let (encoder, mut writer) = open(layout, zones, out)?;
    writer.gathering = None;
    writer.sink.begin(&encoder, name, as_of)?;
    Ok((encoder, writer))
}

/// Writes one account that is resolved already. Its `readings` are then those that count.
pub fn write_account(usage: &Usage, layout: Layout, zones: &Zones, out: impl Write) -> io::Result<()> {
    let name = serde_json::to_vec(&usage.heading().map(|record| (record.utility_id(), &record.account)))?;
    let (encoder, mut writer) = open_accounts(layout, zones, &name, usage.as_of(), out)?;
    for table in layout.tables() {
        writer.sink.put(encoder.resolved(table, std::slice::from_ref(usage))?)?;
    }
    writer.finish().map(drop)
}

impl<W: Write> Writer<W> {
    pub fn write(&mut self, Chunk { ready, set_aside }: Chunk) -> io::Result<()> {
        ready.into_iter().try_for_each(|piece| self.sink.put(piece))?;
        set_aside.zip(self.gathering.as_mut()).map_or(Ok(()), |(record, gathering)| gathering.add(record))
    }

    pub fn finish(self) -> io::Result<W> {
        self.finish_and_warn(drop)
    }

    /// Tells `warn` of each gathered account whose use other accounts may repeat.
    pub fn finish_and_warn(self, mut warn: impl FnMut(String)) -> io::Result<W> {
        let Self { encoder, gathering, mut sink } = self;
        if let Some(gathering) = gathering {
            sink.begin(&encoder, gathering.digest().as_bytes(), gathering.newest())?;
            let encode = |accounts: &[Account]| -> io::Result<_> {
                let warnings = Vec::from_iter(accounts.iter().filter_map(|it| it.overlap_warning(&encoder.zones)));
                Ok((encoder.accounts(accounts)?, warnings))
            };
            gathering.drain(encode, |(pieces, warnings)| {
                warnings.into_iter().for_each(&mut warn);
                pieces.into_iter().try_for_each(|piece| sink.put(piece))
            })?;
        }
        let Sink { mut out, body, .. } = sink;
        match body {
            Body::Text if encoder.layout.format == Format::GreenButton => out.write_all(greenbutton::END)?,
            Body::Text => {}
            Body::Parquet(file) => file.finish(&mut out)?,
            Body::Workbook(workbook) => workbook.finish(&mut out)?,
        }
        out.flush()?;
        Ok(out)
    }
}

impl<W: Write> Sink<W> {
    fn begin(&mut self, encoder: &Encoder, name: &[u8], as_of: Option<Date>) -> io::Result<()> {
        if encoder.layout.format == Format::GreenButton {
            self.out.write_all(&greenbutton::begin(name, as_of, &encoder.zones)?)?;
        }
        Ok(())
    }

    fn put(&mut self, piece: Piece) -> io::Result<()> {
        match (piece, &mut self.body) {
            (Piece::Bytes(mut buffer), Body::Text) => {
                self.out.write_all(&buffer)?;
                if buffer.capacity() >= LARGE {
                    buffer.clear();
                    // With enough spares already, it is freed.
                    self.spare.try_send(buffer).ok();
                }
                Ok(())
            }
            (Piece::Rows(rows), Body::Parquet(file)) => rows.into_iter().try_for_each(|it| file.add(it, &mut self.out)),
            (Piece::Cells(table, cells), Body::Workbook(workbook)) => workbook.add(table, &cells),
            _ => unreachable!("a writer takes the chunks of its own encoder"),
        }
    }
}
