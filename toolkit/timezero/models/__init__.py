"""Design matrices and the weighted multinomial solver."""
