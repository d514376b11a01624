//! The matrix product and the FFT, on any SIMD back end.

use alloc::vec;
use alloc::vec::Vec;
use core::ops::Range;

use super::vectors::Vectors;
use super::{Job, portable};
use crate::fft::{Program, Step};

/// From so many bytes of output on, they would not stay in cache anyway.
const STREAMED: usize = 4 << 20;
/// The processor follows no more shards than this by itself.
const FOLLOWED: usize = 16;
const LINE: usize = 64;
/// The bytes of each shard that all passes of the matrix go over in turn.
const BAND: usize = 512;
/// The vectors of each shard that the FFT takes at a time.
const SLOT: usize = 16;

#[inline(always)]
pub(super) fn run<const N: usize, V: Vectors<N>>(cpu: V, job: &mut Job<'_, '_>) {
    let len = job.inputs[0].len();
    let streams = len * job.outputs.len() >= STREAMED;
    let head = if streams { job.outputs[0].as_ptr().align_offset(LINE).min(len) } else { 0 };
    let mut done = head;
    if let Some(program) = job.fft.filter(|_| !V::MULTIPLIES_AT_ONCE && len >= 4 * SLOT * N) {
        done = transform(cpu, program, job, done..len, streams);
    }
    let factors = Vec::from_iter(job.matrix.iter().map(|&factor| V::factor(factor)));
    done = product::<N, 2, V>(cpu, &factors, job, done..len, streams);
    done = product::<N, 1, V>(cpu, &factors, job, done..len, streams);
    for bytes in [0..head, done..len].into_iter().filter(|bytes| !bytes.is_empty()) {
        portable::run(job, bytes);
    }
}

/// Takes `U` vectors of each shard at a time, and tells how far that got. All passes go over one
/// band while it is in cache.
#[inline(always)]
fn product<const N: usize, const U: usize, V: Vectors<N>>(
    cpu: V,
    factors: &[V::Factor],
    job: &mut Job<'_, '_>,
    bytes: Range<usize>,
    streams: bool,
) -> usize {
    let (inputs, end) = (job.inputs, bytes.end - bytes.len() % (U * N));
    for start in (bytes.start..end).step_by(BAND) {
        let (mut rows, mut outputs) = (factors, &mut *job.outputs);
        while !outputs.is_empty() {
            let (band, total) = (start..end.min(start + BAND), factors.len());
            macro_rules! pass {
                ($count:literal) => {{
                    // Each pass asks for its share of the next band.
                    let share = |left: usize| (total - left) * inputs.len() / total;
                    let ahead = if streams && inputs.len() > FOLLOWED {
                        &inputs[share(rows.len())..share(rows.len() - $count * inputs.len())]
                    } else {
                        &[]
                    };
                    pass::<N, U, $count, V>(cpu, rows, inputs, outputs, band, ahead, streams);
                    $count
                }};
            }
            let count = match outputs.len() {
                10.. if V::HAS_MANY_REGISTERS => pass!(10),
                4.. => pass!(4),
                3 => pass!(3),
                2 => pass!(2),
                _ => pass!(1),
            };
            (rows, outputs) = (&rows[count * inputs.len()..], &mut outputs[count..]);
        }
    }
    end
}

/// Sums the first `K` outputs in registers, so that each input is loaded and split once for them all.
#[inline(always)]
fn pass<const N: usize, const U: usize, const K: usize, V: Vectors<N>>(
    cpu: V,
    factors: &[V::Factor],
    inputs: &[&[u8]],
    outputs: &mut [&mut [u8]],
    band: Range<usize>,
    ahead: &[&[u8]],
    streams: bool,
) {
    let rows: [&[V::Factor]; K] =
        core::array::from_fn(|k| &factors[k * inputs.len()..][..inputs.len()]);
    for start in band.step_by(U * N) {
        for input in ahead {
            for line in (0..U * N).step_by(LINE) {
                cpu.prefetch(input.as_ptr().wrapping_add(start + BAND + line));
            }
        }
        let mut sums = [[cpu.load(&[0; N]); U]; K];
        for (index, input) in inputs.iter().enumerate() {
            let bytes = input[start..start + U * N].as_chunks().0;
            for k in 0..K {
                for u in 0..U {
                    sums[k][u] =
                        cpu.xor(sums[k][u], cpu.multiply(&rows[k][index], cpu.load(&bytes[u])));
                }
            }
        }
        for k in 0..K {
            write(cpu, &sums[k], &mut outputs[k][start..], streams);
        }
    }
}

/// Runs the FFT on as much of `bytes` as fills its slots, and tells how far that got.
#[inline(always)]
fn transform<const N: usize, V: Vectors<N>>(
    cpu: V,
    program: &Program,
    job: &mut Job<'_, '_>,
    bytes: Range<usize>,
    streams: bool,
) -> usize {
    let (mut slots, end) =
        (vec![[cpu.load(&[0; N]); SLOT]; program.slots], bytes.end - bytes.len() % (SLOT * N));
    for start in (bytes.start..end).step_by(SLOT * N) {
        for (slot, input) in slots.iter_mut().zip(job.inputs) {
            for (vector, bytes) in slot.iter_mut().zip(input[start..][..SLOT * N].as_chunks().0) {
                *vector = cpu.load(bytes);
            }
        }
        let mut ahead = job.inputs.iter().flat_map(|input| {
            (0..SLOT * N)
                .step_by(4 * LINE)
                .map(|line| input.as_ptr().wrapping_add(start + SLOT * N + line))
        });
        for &Step { target, base, factor, other } in &program.steps {
            if let Some(address) = ahead.next() {
                for line in 0..4 {
                    cpu.prefetch(address.wrapping_add(line * LINE));
                }
            }
            let prepared = V::factor(factor);
            for index in 0..SLOT {
                let term = if factor == 1 {
                    slots[other][index]
                } else {
                    cpu.multiply(&prepared, slots[other][index])
                };
                slots[target][index] = cpu.xor(slots[base][index], term);
            }
        }
        for (output, &slot) in job.outputs.iter_mut().zip(&program.results) {
            write(cpu, &slots[slot], &mut output[start..], streams);
        }
    }
    end
}

#[inline(always)]
fn write<const N: usize, const U: usize, V: Vectors<N>>(
    cpu: V,
    vectors: &[V::Vector; U],
    output: &mut [u8],
    streams: bool,
) {
    let streams = streams && output.as_ptr().addr().is_multiple_of(LINE);
    for (&vector, place) in vectors.iter().zip(output[..U * N].as_chunks_mut().0) {
        if streams { cpu.stream(vector, place) } else { cpu.store(vector, place) }
    }
}
