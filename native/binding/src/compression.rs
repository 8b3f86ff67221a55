//! The decoders of compressed files, and what their faults mean.

use crate::stored::OpenFile;
use rateloom_kernels::wire::Decode;
use rateloom_kernels::{Error, Result};
use std::io::{self, BufReader, Read};

/// `zstd --long=31` needs this much, and the decoder takes only what a file asks for.
const ZSTD_WINDOW_LOG: u32 = 31;

#[derive(Clone, Copy, Decode)]
pub enum Compression {
    Gzip,
    Zstd,
    Bzip2,
    Xz,
}

impl Compression {
    /// Each reads all the streams of a file, as parallel compressors write several.
    pub fn decoder<'a>(self, file: OpenFile<'a>, name: &str) -> Result<Box<dyn Read + Send + 'a>> {
        let input = BufReader::with_capacity(1 << 17, file);
        Ok(match self {
            Compression::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
            Compression::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(input)),
            Compression::Xz => Box::new(lzma_rust2::XzReader::new(input, true)),
            Compression::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input).map_err(|error| damaged(name, error))?;
                decoder.window_log_max(ZSTD_WINDOW_LOG).map_err(|error| damaged(name, error))?;
                Box::new(decoder)
            }
        })
    }
}

/// A decoder also passes on the faults of its source, and those are no damage.
pub fn damaged(name: &str, error: io::Error) -> Error {
    let advice = "Download or write it again.";
    error.downcast().unwrap_or_else(|own| Error::Input(format!("{name}: it is damaged or cut short ({own}). {advice}")))
}

pub fn too_large(name: &str, limit: u64) -> Error {
    Error::Limit(format!(
        "{name}: it expands to more than the limit of {} MiB. If that is right, unpack it first.",
        limit >> 20
    ))
}
