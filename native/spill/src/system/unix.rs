//! The system calls of spilling, for Linux and macOS.

use crate::{Addresses, PAGE, Usage};
use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

const HUGE_PAGE: usize = 2 << 20;
const READ_WRITE: i32 = libc::PROT_READ | libc::PROT_WRITE;

fn open_unnamed(folder: &Path) -> io::Result<File> {
    static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);
    let mut options = OpenOptions::new();
    options.read(true).write(true).mode(0o600);
    // Not every file system can make a file that never has a name.
    #[cfg(target_os = "linux")]
    if let Ok(file) = options.clone().custom_flags(libc::O_TMPFILE).open(folder) {
        return Ok(file);
    }
    let path = folder.join(format!("rateloom-{}-{}", std::process::id(), NEXT_NUMBER.fetch_add(1, Ordering::Relaxed)));
    let file = options.create_new(true).open(&path)?;
    std::fs::remove_file(path).map(|()| file)
}

/// Claims disk space for the whole file, which then reads as zeros.
fn claim_space(file: &File, length: usize) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    // SAFETY: the descriptor is open.
    if unsafe { libc::fallocate(file.as_raw_fd(), 0, 0, length as libc::off_t) } == 0 {
        return Ok(());
    } else if io::Error::last_os_error().raw_os_error() != Some(libc::EOPNOTSUPP) {
        return Err(io::Error::last_os_error());
    }
    let zeros = vec![0; PAGE];
    (0..length).step_by(PAGE).try_for_each(|start| file.write_all_at(&zeros, start as u64))
}

/// Creates a file without a name, with `length` bytes that start with `contents`.
pub fn create_file(folder: &Path, length: usize, contents: &[u8]) -> io::Result<File> {
    let file = open_unnamed(folder)?;
    claim_space(&file, length)?;
    // Linux caches a file in units as large as its writes, and one read maps a whole unit. Small units keep scattered
    // reads from mapping megabytes each.
    for (index, page) in contents.chunks(PAGE).enumerate().filter(|(_, page)| page.iter().any(|&byte| byte != 0)) {
        file.write_all_at(page, (index * PAGE) as u64)?;
    }
    Ok(file)
}

/// Maps the file at `start`, or else where the system chooses, and returns the address.
///
/// # Safety
///
/// Whatever was at `start` is replaced.
pub unsafe fn map_file(file: &File, start: Option<usize>, length: usize) -> io::Result<usize> {
    let flags = libc::MAP_SHARED | start.map_or(0, |_| libc::MAP_FIXED);
    // SAFETY: the caller gives up the pages.
    match unsafe { libc::mmap(start.unwrap_or(0) as _, length, READ_WRITE, flags, file.as_raw_fd(), 0) } {
        libc::MAP_FAILED => Err(io::Error::last_os_error()),
        address => Ok(address as usize),
    }
}

/// # Safety
///
/// Nothing may use the range again.
pub unsafe fn unmap(range: Addresses) {
    // SAFETY: the caller gives up the pages.
    unsafe { libc::munmap(range.start as _, range.len()) };
}

/// Takes the range's pages out of the process's resident memory.
///
/// # Safety
///
/// The range must be a shared mapping of files.
pub unsafe fn unmap_resident_pages(range: Addresses) {
    // SAFETY: the files keep the contents.
    unsafe { libc::madvise(range.start as _, range.len(), libc::MADV_DONTNEED) };
}

/// The whole units of that size which lie inside the bytes.
fn find_interior(bytes: &[u8], unit: usize) -> Addresses {
    let start = (bytes.as_ptr() as usize).next_multiple_of(unit);
    start..((bytes.as_ptr() as usize + bytes.len()) / unit * unit).max(start)
}

/// Asks for huge pages, which make the first touch of memory several times cheaper. Only Linux has them.
pub fn advise_huge_pages(bytes: &[u8]) {
    let pages = find_interior(bytes, HUGE_PAGE);
    if cfg!(target_os = "linux") && !pages.is_empty() {
        #[cfg(target_os = "linux")]
        // SAFETY: the advice does not change the contents.
        unsafe {
            libc::madvise(pages.start as _, pages.len(), libc::MADV_HUGEPAGE)
        };
    }
}

/// Replaces the whole pages inside the bytes by fresh ones, which frees their memory or their scratch files.
pub fn discard(bytes: &mut [u8]) {
    let pages = find_interior(bytes, PAGE);
    if !pages.is_empty() {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_FIXED;
        // SAFETY: the pages lie inside the bytes, which become zeros.
        unsafe { libc::mmap(pages.start as _, pages.len(), READ_WRITE, flags, -1, 0) };
        advise_huge_pages(bytes);
    }
}

#[cfg(target_os = "linux")]
pub fn measure_usage() -> Option<Usage> {
    static STATM: std::sync::LazyLock<Option<File>> = std::sync::LazyLock::new(|| File::open("/proc/self/statm").ok());
    let mut text = [0; 128];
    let length = STATM.as_ref()?.read_at(&mut text, 0).ok()?;
    // The second figure counts the resident pages, and the third those of them that belong to files.
    let mut figures = std::str::from_utf8(&text[..length]).ok()?.split(' ').skip(1).map(str::parse::<usize>);
    let (resident, mapped) = (figures.next()?.ok()?, figures.next()?.ok()?);
    // SAFETY: this only reads a setting.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    Some(Usage { anonymous: resident.saturating_sub(mapped) * page, mapped: mapped * page })
}

/// macOS charges a process for its footprint, which leaves out the pages of files.
#[cfg(target_os = "macos")]
pub fn measure_usage() -> Option<Usage> {
    // SAFETY: zeros are a valid value of the struct, which is of the version that the call is told.
    unsafe {
        let mut usage: libc::rusage_info_v0 = std::mem::zeroed();
        let status = libc::proc_pid_rusage(libc::getpid(), libc::RUSAGE_INFO_V0, (&raw mut usage).cast());
        (status == 0).then_some(Usage { anonymous: usage.ri_phys_footprint as usize, mapped: 0 })
    }
}

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
pub fn measure_usage() -> Option<Usage> {
    None
}
