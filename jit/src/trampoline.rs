//! A way into the runtime that preserves the integer registers and no others.
//!
//! Cranelift can preserve all registers or those of C, and saving the sixteen for floats is two
//! thirds of the cost of the former. So this is assembly, where there is some for the host.

/// `jmp [rip]`, which jumps to the address that follows it.
pub(crate) const JUMP: [u8; 6] = [0xFF, 0x25, 0, 0, 0, 0];

/// The address of the trampoline that keeps no floats, which calls the `entry_points`.
#[cfg(not(all(target_arch = "x86_64", target_os = "linux")))]
pub(crate) fn assembly(_entry_points: &'static [usize]) -> Option<u64> {
    None
}

/// The address of the trampoline that keeps no floats, which calls the `entry_points`.
#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
pub(crate) fn assembly(entry_points: &'static [usize]) -> Option<u64> {
    use std::sync::atomic::{AtomicPtr, Ordering};

    use kl1_runtime::abi::Context;

    static TABLE: AtomicPtr<usize> = AtomicPtr::new(std::ptr::null_mut());

    /// Calls an entry point with the context, which is in Cranelift's pinned register, and its
    /// operands. The nine registers are those that C lets a callee change, and they align the stack.
    #[unsafe(naked)]
    unsafe extern "C" fn call_entry_point() {
        std::arch::naked_asm!(
            "push rax", "push rcx", "push rdx", "push rsi", "push rdi",
            "push r8", "push r9", "push r10", "push r11",
            "mov rax, [rip + {table}@GOTPCREL]",
            "mov rax, [rax]",
            "add rax, [r15 + {operands}]",
            "mov rdi, r15",
            "mov rsi, [r15 + {operands} + 8]",
            "mov rdx, [r15 + {operands} + 16]",
            "mov rcx, [r15 + {operands} + 24]",
            "mov r8, [r15 + {operands} + 32]",
            "call [rax]",
            "pop r11", "pop r10", "pop r9", "pop r8",
            "pop rdi", "pop rsi", "pop rdx", "pop rcx", "pop rax",
            "ret",
            table = sym TABLE,
            operands = const std::mem::offset_of!(Context, operands),
        )
    }

    TABLE.store(entry_points.as_ptr().cast_mut(), Ordering::Release);
    Some(call_entry_point as *const () as u64)
}
