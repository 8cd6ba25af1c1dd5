//! The engines for MD5 (RFC 1321), in ordinary registers and in vectors of three widths.
//!
//! MD5 mixes a block of 16 words into four variables, `a` to `d`, in 64 steps. Each step is
//!
//! ```text
//! new = b + rotate_left(a + word + constant + mix(b, c, d), rotation)
//! (a, b, c, d) = (d, new, b, c)
//! ```
//!
//! where `mix` is another function of bits in each quarter of the steps. Of a step's inputs, only
//! `b` comes from the step just before. So every engine first adds up what does not depend on `b`,
//! as `early`, which the processor can work out while it still waits for `b`.

use std::arch::x86_64::*;

use bytemuck::{Zeroable, cast};

use super::transpose::{load_4_lanes, load_8_lanes, load_16_lanes, transposed};
use crate::kernel::{BLOCK_LEN, Block};

/// The constant of each step: the integer part of 2^32 |sin(step + 1)|.
#[rustfmt::skip]
const SINES: [u32; 64] = [
    0xd76a_a478, 0xe8c7_b756, 0x2420_70db, 0xc1bd_ceee,
    0xf57c_0faf, 0x4787_c62a, 0xa830_4613, 0xfd46_9501,
    0x6980_98d8, 0x8b44_f7af, 0xffff_5bb1, 0x895c_d7be,
    0x6b90_1122, 0xfd98_7193, 0xa679_438e, 0x49b4_0821,
    0xf61e_2562, 0xc040_b340, 0x265e_5a51, 0xe9b6_c7aa,
    0xd62f_105d, 0x0244_1453, 0xd8a1_e681, 0xe7d3_fbc8,
    0x21e1_cde6, 0xc337_07d6, 0xf4d5_0d87, 0x455a_14ed,
    0xa9e3_e905, 0xfcef_a3f8, 0x676f_02d9, 0x8d2a_4c8a,
    0xfffa_3942, 0x8771_f681, 0x6d9d_6122, 0xfde5_380c,
    0xa4be_ea44, 0x4bde_cfa9, 0xf6bb_4b60, 0xbebf_bc70,
    0x289b_7ec6, 0xeaa1_27fa, 0xd4ef_3085, 0x0488_1d05,
    0xd9d4_d039, 0xe6db_99e5, 0x1fa2_7cf8, 0xc4ac_5665,
    0xf429_2244, 0x432a_ff97, 0xab94_23a7, 0xfc93_a039,
    0x655b_59c3, 0x8f0c_cc92, 0xffef_f47d, 0x8584_5dd1,
    0x6fa8_7e4f, 0xfe2c_e6e0, 0xa301_4314, 0x4e08_11a1,
    0xf753_7e82, 0xbd3a_f235, 0x2ad7_d2bb, 0xeb86_d391,
];

/// By how many bits a step rotates. Each quarter of the steps repeats one row.
const fn rotation(step: usize) -> u32 {
    const ROTATIONS: [[u32; 4]; 4] = [
        [7, 12, 17, 22],
        [5, 9, 14, 20],
        [4, 11, 16, 23],
        [6, 10, 15, 21],
    ];
    ROTATIONS[step / 16][step % 4]
}

/// Which word of the block a step takes in. Each quarter goes through all 16 in its own order.
const fn word_index(step: usize) -> usize {
    let index = match step / 16 {
        0 => step,
        1 => 5 * step + 1,
        2 => 3 * step + 5,
        _ => 7 * step,
    };
    index % 16
}

/// A few streams in ordinary registers, which leaves the vector unit to SHA-256.
pub(super) struct Md5Scalar<'a, const LANES: usize> {
    /// Each word of the state, for every lane.
    state: [[u32; LANES]; 4],
    /// The variables `a` to `d`, for every lane.
    working: [[u32; LANES]; 4],
    blocks: [&'a Block; LANES],
}

impl<'a, const LANES: usize> Md5Scalar<'a, LANES> {
    #[inline(always)]
    pub(super) fn new(states: [[u32; 4]; LANES]) -> Self {
        let state = transposed(states);
        Md5Scalar {
            state,
            working: state,
            blocks: [&[0; BLOCK_LEN]; LANES],
        }
    }

    #[inline(always)]
    pub(super) fn begin_block(&mut self, inputs: &[&'a [Block]; LANES], block: usize) {
        self.working = self.state;
        for (current, input) in self.blocks.iter_mut().zip(inputs) {
            *current = &input[block];
        }
    }

    #[inline(always)]
    pub(super) fn step<const STEP: usize>(&mut self) {
        let [mut a, b, c, d] = self.working;
        for lane in 0..LANES {
            let b = b[lane];
            let c = c[lane];
            let d = d[lane];
            let (words, _) = self.blocks[lane].as_chunks();
            let word = u32::from_le_bytes(words[const { word_index(STEP) }]);

            // The second quarter's mix is `(c & !d) | (b & d)`. Its halves have no bit in common,
            // so they can be added one by one, and the half without `b` can be added early.
            let (mix_without_b, mix_with_b) = match STEP / 16 {
                0 => (0, d ^ (b & (c ^ d))),
                1 => (c & !d, b & d),
                2 => (0, b ^ (c ^ d)),
                _ => (0, c ^ (b | !d)),
            };
            let early = a[lane]
                .wrapping_add(word)
                .wrapping_add(SINES[STEP])
                .wrapping_add(mix_without_b);
            let sum = opaque!(reg, early).wrapping_add(mix_with_b);
            let rotated = sum.rotate_left(const { rotation(STEP) });
            a[lane] = opaque!(reg, b.wrapping_add(rotated));
        }
        self.working = [d, a, b, c];
    }

    #[inline(always)]
    pub(super) fn end_block(&mut self) {
        let state = self.state.as_flattened_mut();
        for (word, variable) in state.iter_mut().zip(self.working.as_flattened()) {
            *word = word.wrapping_add(*variable);
        }
    }

    #[inline(always)]
    pub(super) fn states(&self) -> [[u32; 4]; LANES] {
        transposed(self.state)
    }
}

/// Eight streams, one in each lane of a vector.
pub(super) struct Md5Avx2 {
    state: [__m256i; 4],
    /// The variables `a` to `d`.
    working: [__m256i; 4],
    /// The words of the current block.
    words: [__m256i; 16],
}

impl Md5Avx2 {
    #[inline(always)]
    pub(super) fn new(states: [[u32; 4]; 8]) -> Self {
        let state = cast(transposed(states));
        Md5Avx2 {
            state,
            working: state,
            words: Zeroable::zeroed(),
        }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(super) fn begin_block(&mut self, inputs: &[&[Block]; 8], block: usize) {
        self.working = self.state;
        self.words = load_8_lanes(inputs, block);
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(super) fn step<const STEP: usize>(&mut self) {
        let add = _mm256_add_epi32;
        let and = _mm256_and_si256;
        let or = _mm256_or_si256;
        let xor = _mm256_xor_si256;
        let in_all_lanes = |value: u32| _mm256_set1_epi32(value as i32);

        let [a, b, c, d] = self.working;
        let mix = match STEP / 16 {
            0 => xor(d, and(b, xor(c, d))),
            // `andnot(d, c)` is `!d & c`.
            1 => or(and(d, b), _mm256_andnot_si256(d, c)),
            2 => xor(b, xor(c, d)),
            // There is no instruction for `!d`, so its bits are flipped by `xor`.
            _ => xor(c, or(b, xor(d, in_all_lanes(u32::MAX)))),
        };
        let word = self.words[const { word_index(STEP) }];
        let early = add(a, add(word, in_all_lanes(SINES[STEP])));
        let sum = add(opaque!(ymm_reg, early), mix);

        // AVX2 cannot rotate, so the word is shifted both ways and the parts are joined.
        let left = in_all_lanes(const { rotation(STEP) });
        let right = in_all_lanes(const { 32 - rotation(STEP) });
        let rotated = or(_mm256_sllv_epi32(sum, left), _mm256_srlv_epi32(sum, right));
        self.working = [d, add(b, rotated), b, c];
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(super) fn end_block(&mut self) {
        for (word, variable) in self.state.iter_mut().zip(self.working) {
            *word = _mm256_add_epi32(*word, variable);
        }
    }

    #[inline(always)]
    pub(super) fn states(&self) -> [[u32; 4]; 8] {
        transposed(cast(self.state))
    }
}

// AVX-512 computes any function of three bits in one instruction, `ternarylogic`. The function is
// given as its truth table, in which the bit with the number `4b + 2c + d` is the result. These are
// the tables of the four mixes, by their names in the RFC.

/// `if b { c } else { d }`
const MIX_F: i32 = 0xca;
/// `if d { b } else { c }`
const MIX_G: i32 = 0xe4;
/// `b ^ c ^ d`
const MIX_H: i32 = 0x96;
/// `c ^ (b | !d)`
const MIX_I: i32 = 0x39;

/// Defines an engine that uses AVX-512, in which a mix and a rotation are one instruction each.
/// Those exist for every width of vector, under other names.
macro_rules! avx512_engine {
    (
        $(#[$doc:meta])*
        $name:ident,
        lanes: $lanes:literal,
        vector: $vector:ty,
        register: $register:ident,
        load: $load:ident,
        add: $add:ident,
        in_all_lanes: $in_all_lanes:ident,
        ternary_logic: $ternary_logic:ident,
        rotate_left: $rotate_left:ident,
    ) => {
        $(#[$doc])*
        pub(super) struct $name {
            state: [$vector; 4],
            /// The variables `a` to `d`.
            working: [$vector; 4],
            /// The words of the current block.
            words: [$vector; 16],
        }

        impl $name {
            #[inline(always)]
            pub(super) fn new(states: [[u32; 4]; $lanes]) -> Self {
                let state = cast(transposed(states));
                $name {
                    state,
                    working: state,
                    words: Zeroable::zeroed(),
                }
            }

            #[inline]
            #[target_feature(enable = "avx512f,avx512vl")]
            pub(super) fn begin_block(&mut self, inputs: &[&[Block]; $lanes], block: usize) {
                self.working = self.state;
                self.words = $load(inputs, block);
            }

            #[inline]
            #[target_feature(enable = "avx512f,avx512vl")]
            pub(super) fn step<const STEP: usize>(&mut self) {
                let add = $add;
                let in_all_lanes = |value: u32| $in_all_lanes(value as i32);

                let [a, b, c, d] = self.working;
                let mix = match STEP / 16 {
                    0 => $ternary_logic::<MIX_F>(b, c, d),
                    1 => $ternary_logic::<MIX_G>(b, c, d),
                    2 => $ternary_logic::<MIX_H>(b, c, d),
                    _ => $ternary_logic::<MIX_I>(b, c, d),
                };
                let word = self.words[const { word_index(STEP) }];
                let early = add(a, add(word, in_all_lanes(SINES[STEP])));
                let sum = add(opaque!($register, early), mix);
                let rotated = $rotate_left(sum, in_all_lanes(const { rotation(STEP) }));
                self.working = [d, add(b, rotated), b, c];
            }

            #[inline]
            #[target_feature(enable = "avx512f,avx512vl")]
            pub(super) fn end_block(&mut self) {
                for (word, variable) in self.state.iter_mut().zip(self.working) {
                    *word = $add(*word, variable);
                }
            }

            #[inline(always)]
            pub(super) fn states(&self) -> [[u32; 4]; $lanes] {
                transposed(cast(self.state))
            }
        }
    };
}

avx512_engine! {
    /// Four streams in the narrowest vector, for when there are only a few files.
    Md5Avx512x4,
    lanes: 4,
    vector: __m128i,
    register: xmm_reg,
    load: load_4_lanes,
    add: _mm_add_epi32,
    in_all_lanes: _mm_set1_epi32,
    ternary_logic: _mm_ternarylogic_epi32,
    rotate_left: _mm_rolv_epi32,
}

avx512_engine! {
    /// Sixteen streams in the widest vector.
    Md5Avx512,
    lanes: 16,
    vector: __m512i,
    register: zmm_reg,
    load: load_16_lanes,
    add: _mm512_add_epi32,
    in_all_lanes: _mm512_set1_epi32,
    ternary_logic: _mm512_ternarylogic_epi32,
    rotate_left: _mm512_rolv_epi32,
}
