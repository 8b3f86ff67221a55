//! Windows cannot map a file over memory that is in use. Without a measurement, nothing tries to spill.

use crate::{Addresses, Usage};
use std::fs::File;
use std::io::{ErrorKind, Result};
use std::path::Path;

pub fn measure_usage() -> Option<Usage> {
    None
}

pub fn create_file(_: &Path, _: usize, _: &[u8]) -> Result<File> {
    Err(ErrorKind::Unsupported.into())
}

pub unsafe fn map_file(_: &File, _: Option<usize>, _: usize) -> Result<usize> {
    Err(ErrorKind::Unsupported.into())
}

pub unsafe fn unmap(_: Addresses) {}

pub unsafe fn unmap_resident_pages(_: Addresses) {}

pub fn advise_huge_pages(_: &[u8]) {}

pub fn discard(_: &mut [u8]) {}
