! The example shan-zhu for AUTO, in log S, log I and log R, which suit its mesh best. PAR(1) is b.
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  implicit none
  integer, intent(in) :: ndim, icp(*), ijac
  double precision, intent(in) :: u(ndim), par(*)
  double precision, intent(out) :: f(ndim)
  double precision, intent(inout) :: dfdu(ndim, ndim), dfdp(ndim, *)
  double precision :: s, i, r, recovery
  s = exp(u(1)); i = exp(u(2)); r = exp(u(3))
  recovery = 10 + 0.45d0 * par(1) / (par(1) + i)
  f(1) = 20 / s - 11.5d0 * i / (s + i + r) - 0.1d0
  f(2) = 11.5d0 * s / (s + i + r) - recovery - 1.1d0
  f(3) = recovery * i / r - 0.1d0
end subroutine

! The endemic state at b = 0, which AUTO must be given.
subroutine stpnt(ndim, u, par, t)
  implicit none
  integer, intent(in) :: ndim
  double precision, intent(inout) :: u(ndim), par(*)
  double precision, intent(in) :: t
  double precision :: i
  i = 20 * 0.4d0 / (11.1d0 * 10.5d0)
  par(1) = 0
  u = log([200 - 111 * i, i, 100 * i])
end subroutine

subroutine bcnd
end subroutine
subroutine icnd
end subroutine
subroutine fopt
end subroutine
subroutine pvls
end subroutine
